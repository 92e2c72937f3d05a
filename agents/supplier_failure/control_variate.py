"""Sample means, made more precise by a quantity whose true mean is known."""

import numpy as np
from scipy.special import stdtrit

from inv_envs.arrays import Floats


class ControlVariate:
    """Regresses samples on `control[sample]`, whose true mean is zero. The intercept estimates their mean."""

    def __init__(self, control: Floats) -> None:
        varying = [control / np.ptp(control)] if np.ptp(control) > 0 else []
        self._design = np.column_stack([np.ones(control.size), *varying])
        self._fit = np.linalg.pinv(self._design)

    def mean(self, samples: Floats) -> float:
        """The estimate of the true mean."""
        return float(self._fit[0] @ samples)

    def margin(self, samples: Floats, confidence: float) -> float:
        """Half the width of the estimate's confidence interval."""
        residuals = samples - self._design @ (self._fit @ samples)
        freedom = samples.size - len(self._fit)
        variance = residuals @ residuals / freedom * (self._fit[0] @ self._fit[0])
        return float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance))
