#include "replayer/results/student.h"

#include <math.h>

enum {
    HALVINGS = 32
};

/* P(|T| < t) for t = sqrt(freedom) * tan(angle): the integral of cos^(freedom - 1) up to the angle,
 * over that up to a right angle. Integrating by parts steps the power by two. */
static double probability_within(double angle, size_t freedom)
{
    double cosine = cos(angle);
    double sum = freedom % 2 ? angle / M_PI_2 : sin(angle);
    double term = sin(angle) * (freedom % 2 ? cosine / M_PI_2 : cosine * cosine / 2);
    for (size_t reached = 2 - freedom % 2; reached < freedom; reached += 2) {
        sum += term;
        term *= cosine * cosine * (double)(reached + 1) / (double)(reached + 2);
    }
    return sum;
}

double student_t(double probability, size_t freedom)
{
    double angle = 0;
    for (int halving = 1; halving <= HALVINGS; halving++) {
        double further = angle + ldexp(M_PI_2, -halving);
        if (probability_within(further, freedom) < 1 - probability)
            angle = further;
    }
    return sqrt((double)freedom) * tan(angle);
}
