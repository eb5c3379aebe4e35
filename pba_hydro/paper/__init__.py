"""The data of the ten figures of Coppex, Droz and Trizac, Phys. Rev. E 72, 021105 (2005)."""
