"""The Keras and hls4ml models of a project, and DisCo in a user's own."""

import sys

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.project import load_trained, open_project
from scripts.benchmarks.baselines import quadratic_disco
from tests.support import REFERENCE, run, sample_particles
from tests.training.distance_correlation import by_definition, related


def documented_losses(trigger, events, reconstructions):
    """As docs/api.md has it, for inputs of 3 fractional bits and errors of 6 bits."""
    errors = np.clip((trigger.inputs(events) - np.asarray(reconstructions)) * 8, -32, 31)
    return (errors**2).sum(axis=2)


@pytest.fixture(scope="module")
def events():
    (particles := sample_particles(400))[::10, :, 0] *= 20
    return particles


def test_the_qkeras_model_gives_the_chips_losses(events):
    trigger = dae.load(REFERENCE)
    found = documented_losses(trigger, events, trigger.qkeras_model()(trigger.inputs(events)))
    assert np.array_equal(found, trigger.losses(events))


@pytest.mark.slow
def test_the_exported_file_loads_with_qkeras_alone(events, tmp_path):
    trigger = dae.load(REFERENCE)
    trigger.export_keras(tmp_path / "twin.keras")
    np.save(tmp_path / "in.npy", trigger.inputs(events))
    script = (
        "import sys\nsys.modules['doubleae_trigger'] = None\nimport keras, numpy as np, qkeras\n"
        "np.save('out.npy', np.array(keras.saving.load_model('twin.keras')(np.load('in.npy'))))"
    )
    result = run(sys.executable, "-c", script, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert np.array_equal(documented_losses(trigger, events, np.load(tmp_path / "out.npy")), trigger.losses(events))
    with pytest.raises(dae.InputError, match=r"must end in \.keras"):
        trigger.export_keras(tmp_path / "twin.h5")


@pytest.fixture
def mixed_precision():
    from doubleae_trigger.model import keras

    keras.mixed_precision.set_global_policy("mixed_bfloat16")
    yield
    keras.mixed_precision.set_global_policy("float32")


def test_the_export_is_exact_whatever_policy_keras_has(events, tmp_path, mixed_precision):
    from doubleae_trigger.model import keras

    trigger = dae.load(REFERENCE)
    trigger.export_keras(tmp_path / "twin.keras")
    outputs = keras.saving.load_model(tmp_path / "twin.keras")(trigger.inputs(events))
    assert np.array_equal(documented_losses(trigger, events, outputs), trigger.losses(events))


def test_the_float_model_is_the_twin_that_the_firmware_is_checked_against(events):
    trigger = dae.load(REFERENCE)
    trained = load_trained(open_project(REFERENCE))
    inputs = trigger.inputs(events)
    expected = [network.outputs(inputs) for network in trained.load_model().float_twin]
    np.testing.assert_allclose(trigger.float_model()(inputs), expected, atol=1e-4)
    assert not np.array_equal(trigger.float_model()(inputs), trigger.qkeras_model()(inputs))


PLAIN_HLS4ML = """
import hls4ml, keras, numpy as np, qkeras

model = keras.saving.load_model("twin.keras")
config = hls4ml.utils.config_from_keras_model(model, granularity="name", backend="Vitis")
converted = hls4ml.converters.convert_from_keras_model(model, hls_config=config, backend="Vitis")
converted.compile()
np.save("out.npy", converted.predict(np.load("in.npy")))
"""


@pytest.mark.slow
def test_the_export_converts_in_plain_hls4ml_and_is_exact(events, tmp_path):
    trigger = dae.load(REFERENCE)
    trigger.export_keras(tmp_path / "twin.keras")
    np.save(tmp_path / "in.npy", trigger.inputs(events))
    result = run(sys.executable, "-c", PLAIN_HLS4ML, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert np.array_equal(documented_losses(trigger, events, np.load(tmp_path / "out.npy")), trigger.losses(events))


@pytest.mark.slow
def test_the_hls4ml_model_is_exact_and_can_be_saved_traced_and_profiled(small, events, tmp_path, monkeypatch):
    import hls4ml
    from hls4ml.model import profiling
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    trigger = dae.load(small)
    inputs = trigger.inputs(events)
    model = trigger.hls4ml_model()
    model.save("twin.fml")
    (loaded := hls4ml.converters.load_saved_model("twin.fml")).compile()
    assert np.array_equal(documented_losses(trigger, events, loaded.predict(inputs)), trigger.losses(events))
    assert (small / "build/hls4ml/firmware").is_dir()
    assert all(profiling.numerical(model=trigger.qkeras_model(), hls_model=model, X=inputs))
    pyplot.close("all")
    _, traced = model.trace(inputs)
    by_keras = profiling.get_ymodel_keras(trigger.qkeras_model(), inputs)
    assert np.array_equal(traced["ae1_dense1"], by_keras["ae1_dense1_out"])


def test_a_conversion_leaves_hls4mls_own_handlers_in_place(small, monkeypatch):
    from hls4ml.converters.keras_v3._base import registry

    monkeypatch.setitem(registry, "qkeras.qlayers.QDense", "one of a later hls4ml")
    before = dict(registry)
    dae.load(small).hls4ml_model()
    assert registry == before


def test_disco_of_arrays_is_the_definition():
    first, second = losses = related(300, 0.5)
    assert dae.disco_loss(first, second[:, None]) == pytest.approx(by_definition(losses))
    assert (dae.disco_loss([1, 2, 4], [3, 5, 9]), dae.disco_loss([], [])) == (pytest.approx(1), 0)
    assert np.isnan(dae.disco_loss([1, np.nan], [1, 2]))
    for other in (second[:5], np.stack([second, second], axis=1)):
        with pytest.raises(dae.InputError, match=r"shaped \(N,\) or \(N, 1\)"):
            dae.disco_loss(first, other)


def test_disco_of_tensors_has_the_gradient_of_the_definition():
    from doubleae_trigger.model import tf

    def gradient(function):
        with tf.GradientTape() as tape:
            tape.watch(losses := tf.constant(related(300)))
            value = 3 * function(losses)
        return tape.gradient(value, losses)

    ours = tf.function(lambda losses: dae.disco_loss(losses[0], losses[1][:, None]), autograph=False)
    np.testing.assert_allclose(gradient(ours), gradient(quadratic_disco), atol=1e-12)


@pytest.mark.slow
def test_disco_decorrelates_a_users_model_which_can_be_saved(tmp_path):
    from doubleae_trigger.model import keras

    rng = np.random.default_rng(0)
    mass, other = rng.normal(size=(2, 2100)).astype(np.float32)
    x, score = np.column_stack([mass, other]), keras.layers.Dense(1, kernel_initializer="ones")
    inputs = keras.Input((2,))
    model = keras.Model(inputs, [output := score(inputs), keras.layers.Identity()(output)])
    model.compile(keras.optimizers.Adam(0.05), loss=["mse", dae.disco_loss], loss_weights=[1, 30], jit_compile=False)
    before = dae.disco_loss(mass, np.asarray(score(x)))
    model.fit(x, [mass + other, mass], batch_size=500, epochs=20, verbose=0)
    assert (before > 0.3, dae.disco_loss(mass, np.asarray(score(x))) < 0.02) == (True, True)
    model.save(tmp_path / "m.keras")
    again = keras.saving.load_model(tmp_path / "m.keras", custom_objects={"disco_loss": dae.disco_loss})
    assert np.array_equal(again(x)[0], score(x))
