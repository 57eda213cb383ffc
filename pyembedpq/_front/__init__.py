"""Arguments in and results out: what each kernel's class and its twin have in common."""
