"""From tables to answers: discovery, group sampling, Taylor polynomials and calibration."""
