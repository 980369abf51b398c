/* The allocators of a comparison: from the names and settings that a user gives, to libraries that
 * a worker has proved to supply malloc. */
#pragma once

#include "replayer/measure/launcher.h"

struct built_in {
    const char *name;
    const char *own_file;   /* for the project's own */
    const char *sonames[5]; /* for the system's: the first that the loader finds */
    const char *hint;       /* where to get that */
    const char *setting;    /* "VAR=VALUE" that selects it within its library */
    bool is_default;
};

/* Ends with {0}. */
extern const struct built_in built_ins[];

struct allocator {
    char *name;
    const struct built_in *built_in; /* NULL for a user's library */
    char *given;                     /* that library's path or soname */
    bool optional;                   /* a default, left out if it is not installed */
    struct preload preload;

    /* Known once it is resolved. */
    char *path; /* "" for glibc */
    char *version;
    const char *family; /* the built-in allocator that it is a build of; "" if none */
    unsigned lacking;   /* enum entry_point */
    char *failure;      /* NULL, or how it failed merely on being loaded */
};

struct allocator_list {
    struct allocator *items;
    size_t count;
};

enum {
    MOST_ALLOCATORS = 100
};

/* "NAME", "NAME=LIB.so", "NAME=BUILT-IN" or a library's path alone. */
bool allocators_add(struct allocator_list *list, const char *text, struct error *error);
void allocators_add_defaults(struct allocator_list *list);

/* "NAME:VAR=VALUE", once the allocator has been added. */
bool allocators_set_variable(struct allocator_list *list, const char *text, struct error *error);

/* Refuses a library that does not load or supplies no malloc. */
bool allocator_resolve(struct allocator *allocator, struct launcher *launcher, struct error *error);

/* The same for each, but defaults that are not installed are dropped. */
bool allocators_resolve(struct allocator_list *list, struct launcher *launcher,
                        struct error *error);

/* Adds a copy of a resolved allocator, which must not be in this list, under another name. */
struct allocator *allocators_add_copy(struct allocator_list *list, const struct allocator *original,
                                      const char *name);

/* The value that its workers see, whether it is its own or inherited; NULL if there is none. */
const char *allocator_variable(const struct allocator *allocator, const char *variable);
void allocator_replace_variable(struct allocator *allocator, const char *variable,
                                const char *value);

void allocators_free(struct allocator_list *list);
