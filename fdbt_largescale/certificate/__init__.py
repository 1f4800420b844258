"""The error of any reduced model, proved or estimated; knows nothing of where it came from."""

from .band import BandError, Certificate
from .point import PointCertificate

__all__ = ["BandError", "Certificate", "PointCertificate"]
