"""Tables, plots and TensorBoard output, from results alone."""
