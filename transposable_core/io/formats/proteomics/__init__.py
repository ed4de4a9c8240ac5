"""The tables of protein intensities that MaxQuant and DIA-NN write."""
