"""What must hold in a simulation. None of it uses the code that it judges."""
