"""What the user describes: shapes, the stack and the light. Nothing here needs gmsh."""
