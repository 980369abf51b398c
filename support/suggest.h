/* Picks the known name that a mistyped one most likely meant. */
#pragma once

#include <stddef.h>

/* Start from {.typed = word} and offer every known name. `best` stays NULL if none is near. */
struct suggestion {
    const char *typed;
    const char *best;
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *known);

/* " (did you mean 'best'?)", or "". */
struct suggestion_hint {
    char text[96];
};
struct suggestion_hint suggestion_hint(const struct suggestion *suggestion);
