"""What paths leave of a measurement: white noise, a diffuse part, and outliers."""
