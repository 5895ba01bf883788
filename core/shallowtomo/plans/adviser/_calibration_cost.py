"""What a calibration takes."""

_LEAST_DEFAULT_SHOTS = 10_000  # A readout error of 2% is then known to a tenth.


def default_calibration_shots(planned: int) -> int:
    return max(planned // 2, _LEAST_DEFAULT_SHOTS)
