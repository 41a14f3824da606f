"""A participant's LP: from its Pyomo declaration to matrices that are quick to solve again."""
