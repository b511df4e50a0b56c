"""Finding a table's header and the roles of its columns, and turning its cells into rows of numbers."""
