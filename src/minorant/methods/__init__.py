"""One folder for each method, with its relaxation, certificate, recovery and plot."""
