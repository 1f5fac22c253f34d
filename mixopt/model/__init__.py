"""MDPs, policies, problems and solutions. Input is validated here, once."""
