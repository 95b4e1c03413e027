"""One file for each kind of evidence. A posterior is the priors times one term for each source."""
