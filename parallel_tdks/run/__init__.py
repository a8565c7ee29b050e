"""The course of any task: input, plan, folder, results, log and figures. It knows no physics."""
