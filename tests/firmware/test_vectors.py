from itertools import product

import numpy as np
import pytest

from doubleae_trigger.firmware import directed_segments, expected_vectors, read_vectors, write_vectors
from doubleae_trigger.model import threshold_name
from doubleae_trigger.project import load_trained, open_project
from tests.support import REFERENCE, sample_words


@pytest.fixture(scope="module")
def directed():
    trained = load_trained(open_project(REFERENCE))
    segments = list(directed_segments(trained.core, trained.ports, trained.registers, sample_words(2000)))
    return trained.ports, expected_vectors(trained.core, trained.ports, segments)


def test_the_directed_vectors_reach_every_corner(directed):
    ports, vectors = directed
    event, registers, result = (
        port.unpack(packed) for port, packed in zip(ports.ports, vars(vectors).values(), strict=True)
    )
    selected = result["selected"] == 1
    for region in range(4):
        here, prescale = selected & (result["region"] == region), registers[f"prescale{region}"]
        assert set(result["accept"][here]) == {0, 1}
        assert (prescale[here] == 0).any()
        assert (prescale[here] % 100 != 0).any()
    for category, index in product(range(2), range(2)):
        own = selected & (result["category"] == category)
        assert {0, 1} <= set((result[f"loss{index + 1}"] - registers[threshold_name(index, category)])[own])
        assert set(result["region"][own]) == {0, 1, 2, 3}
    pts = np.stack([values for name, values in event.items() if name.endswith("_pt")])
    assert (pts == 0).all(axis=0).any()
    assert (pts == 4095).all(axis=0).any()
    assert set(zip(event["valid"], registers["counter_reset"], strict=True)) == {(0, 0), (0, 1), (1, 0), (1, 1)}
    assert (~selected & (event["valid"] == 1)).any()


def test_a_vectors_file_holds_each_port_as_one_hex_number(directed, tmp_path):
    ports, vectors = directed
    write_vectors(tmp_path / "v.hex", ports, vectors)
    first = int((tmp_path / "v.hex").read_text().splitlines()[1].split()[0], 16)
    fields = ports.event.unpack(vectors.event[:1])
    assert (first & 0xFFF, first >> 28 & 0xFFF, first >> 532) == (fields["met_pt"][0], fields["electron1_pt"][0], 1)
    assert np.array_equal(read_vectors(tmp_path / "v.hex", ports).result, vectors.result)
