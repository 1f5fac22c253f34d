"""Trees and switching rules from a simulator alone, by approximate policy iteration."""
