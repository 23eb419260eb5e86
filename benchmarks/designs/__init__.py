"""MOPTA08 and STYRENE, the field's two best-known constrained designs. Their files stay outside."""
