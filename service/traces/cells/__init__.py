"""What cells mean. `meanings` reads all the columns of a table, each with the module for its kind."""
