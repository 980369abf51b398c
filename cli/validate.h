/* What `validate` prints, for people and for programs. */
#pragma once

#include "replayer/live/validation.h"

void print_validation(const struct validation *validation);
void print_validation_json(const struct validation *validation);
