/* Student's t distribution. */
#pragma once

#include <stddef.h>

/* The t that |T| exceeds with the given probability. `freedom` is at least 1. */
double student_t(double probability, size_t freedom);
