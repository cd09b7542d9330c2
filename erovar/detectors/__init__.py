"""The detectors: pure functions of arrays. To add one, write its module and list it here."""

from erovar.detectors import amplitude, bexvar, blocks, excess_variance, poisson
from erovar.detectors.detector import Detector
from erovar.errors import SettingsError
from erovar.settings import Settings

DETECTORS = (amplitude.DETECTOR, excess_variance.DETECTOR, blocks.DETECTOR, bexvar.DETECTOR, poisson.DETECTOR)
VERDICTS = {detector.verdict: detector.statistic for detector in DETECTORS if detector.verdict}


def chosen_detectors(settings: Settings) -> list[Detector]:
    names = [detector.name for detector in DETECTORS]
    for name in settings.detectors or ():
        if name not in names:
            raise SettingsError(f"detectors: there is no {name!r}; choose from {', '.join(names)}")
    return [detector for detector in DETECTORS if detector.name in (settings.detectors or names)]
