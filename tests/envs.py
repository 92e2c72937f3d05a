"""The registered envs that have an optimum."""

import inv_envs

SOLVABLE = [each for each in inv_envs.env_ids() if each != "RecordedDemand-v0"]
