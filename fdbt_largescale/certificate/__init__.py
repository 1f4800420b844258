"""The error of any reduced model, proved or estimated; knows nothing of where it came from."""

from .band import RESOLUTION, BandError, Certificate
from .point import PointCertificate
