"""The paper's numbered statements, each as printed and, where that fails, corrected."""
