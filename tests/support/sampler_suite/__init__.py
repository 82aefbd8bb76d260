"""The law tests that every sampler inherits, plugins' included."""

from support.sampler_suite.base import PLACES, SKEW, NoiseSuite, SamplerSuite, mostly_slow
from support.sampler_suite.oblique import PRODUCT_FORM, TANDEM, ObliqueSuite, exponential_start
from support.sampler_suite.reflected import ReflectedSuite, ThinReflectedSuite
from support.sampler_suite.stopped import DriftSuite, FirstExitSuite, StoppedSuite, ThinStoppedSuite

__all__ = [
    "PLACES",
    "PRODUCT_FORM",
    "SKEW",
    "TANDEM",
    "DriftSuite",
    "FirstExitSuite",
    "NoiseSuite",
    "ObliqueSuite",
    "ReflectedSuite",
    "SamplerSuite",
    "StoppedSuite",
    "ThinReflectedSuite",
    "ThinStoppedSuite",
    "exponential_start",
    "mostly_slow",
]
