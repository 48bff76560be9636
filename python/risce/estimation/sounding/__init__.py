"""What a training plan measures of paths: the forward model that every method shares."""
