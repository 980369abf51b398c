/* The lines that put a program under an allocator and its settings. */
#pragma once

#include "replayer/results/results.h"

enum recipe_form {
    RECIPE_SHELL,
    RECIPE_SYSTEMD,
    RECIPE_DOCKERFILE,
    RECIPE_FORMS,
};

/* "In a shell" and so on. */
const char *recipe_title(enum recipe_form form);

/* With a comment first, and no line break last. `own_malloc` is the trace's. The caller frees it.
 */
char *recipe_for(enum recipe_form form, const struct allocator_result *allocator,
                 const char *own_malloc);
