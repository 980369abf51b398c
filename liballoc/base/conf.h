/* Reads LIBALLOC_CONF=key=value,... without allocating. Each build brings its own keys. */
#pragma once

#include "liballoc/base/compiler.h"

enum conf_type {
    CONF_SWITCH,       /* on, off, 1, 0, true, false, yes, no */
    CONF_COUNT,        /* a whole number */
    CONF_BYTES,        /* with K, M or G, in powers of 1024 */
    CONF_MILLISECONDS, /* with ms or s; "never" or -1 gives CONF_NEVER */
    CONF_CHOICE,       /* the index of one of `choices` */
};

#define CONF_NEVER SIZE_MAX

struct conf_key {
    const char *name;
    enum conf_type type;
    size_t *value; /* holds the default, and keeps it if the text is bad */
    size_t least, most;
    const char *const *choices; /* NULL-terminated */
};

/* For a constructor that runs before libc's own, when getenv does not work yet. */
void conf_use_environment(char **environment);

/* `tables` ends with NULL, and each table with a key that has no name. A bad key or value gets a
 * warning. Programs with raised privileges ignore the variable. */
void conf_read(const struct conf_key *const *tables);
