"""Read what users pass: shapes, names and sizes, with errors that name the field."""
