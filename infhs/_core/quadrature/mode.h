/* The modes of the local-scale density exp(-a/x^2 - b x^2 + c x) / x as a function of x. */
#pragma once

/* The higher of its one or two modes, which are roots of 2b x^4 - c x^3 + x^2 - 2a.
 * A and B are the shape of local_scale.h, and the answer is relative to the mode in log x. */
double highest_mode(double A, double B);

/* The same from the density's own parameters, in the units of x. */
double density_mode(double a, double b, double c);
