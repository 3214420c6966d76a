"""Gives the type of every result.

Each result is a dictionary, as JSON holds it. Nothing here needs NumPy, so the command line can print any of them.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.base.schemas._checks import (
        SAMPLE_LABEL,
        SIMULATION,
        CheckEntry,
        FigureEntry,
        RegisterValues,
        Status,
        Value,
        Verdict,
        data_kind,
    )
    from doubleae_trigger.base.schemas._commands import (
        Adopted,
        AdoptedNetwork,
        Calibrated,
        CalibratedWithLadder,
        CalibrationCounts,
        Compared,
        DifferenceEntry,
        FailedPoint,
        HandedOff,
        Initialised,
        LadderRung,
        Manifest,
        Override,
        PointSummary,
        Scanned,
        ScanPoint,
        Scored,
        StoredRegisters,
        TargetEntry,
        TrainingResult,
        Written,
    )
    from doubleae_trigger.base.schemas._estimate import (
        Bin,
        CategoryEstimate,
        ComparedHistogram,
        ComparedVariable,
        ComparisonResult,
        Corrected,
        Estimated,
        Quoted,
    )
    from doubleae_trigger.base.schemas._history import CLOSURE_EFFICIENCY, CURVES, Curves, History
    from doubleae_trigger.base.schemas._inspect import CollectionSummary, FileSummary, Inspected
    from doubleae_trigger.base.schemas._monitor import Drift, Monitored, MonitoredRun, Quantity, Series, Stretch
    from doubleae_trigger.base.schemas._report import (
        Agreement,
        Block,
        CategoryCuts,
        EarlierFailure,
        KeptByTwins,
        LayerRow,
        OperatingPoint,
        RecordEntry,
        Report,
        RtlModels,
        TriggerRates,
        TwinSensitivity,
        VendorReport,
    )
    from doubleae_trigger.base.schemas._stress import (
        HARD_OBJECT_GEV,
        InputInRegion,
        InputPortrait,
        InUse,
        RegionContent,
        VariationRow,
        Yardsticks,
    )
    from doubleae_trigger.base.schemas._study import (
        MAX_HIDDEN_MISS,
        SHOWN_SIGMAS,
        AcceptedShare,
        BaselineStudy,
        ClosurePoint,
        Evaluation,
        Histogram,
        LossPlane,
        PseudoExperiments,
        Pulls,
        RocPoint,
        SignalStudy,
        SignificancePoint,
        SingleStudy,
        Spread,
        TwinResults,
        Twins,
        TwinSummary,
        can_show_closure,
    )
    from doubleae_trigger.base.schemas._trigger_review import (
        FIRMWARE,
        MAHALANOBIS,
        OR_OF_CUTS,
        SIMPLE_SCORES,
        WORKING_POINT,
        AcceptedPoint,
        ClosureRow,
        PileUp,
        PileUpBin,
        RatePoint,
        Rung,
        TriggerReview,
        TurnOn,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)
