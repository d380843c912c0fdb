"""What users type and save: fields, problem files, tables of velocities and arrays."""
