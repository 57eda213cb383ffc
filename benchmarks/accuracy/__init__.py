"""The limits of the meter, the power kernel and calibration, on known signals."""
