"""The default data of RecordedDemand-v0, with its licence."""

__all__: list[str] = []
