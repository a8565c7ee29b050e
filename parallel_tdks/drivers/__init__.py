"""What the tasks on the grid share: ground states, farms of jobs, saving and resuming."""
