"""What `output.show_samples: false` takes out of the results, so that no file gives a sample away."""
