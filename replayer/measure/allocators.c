#include "replayer/measure/allocators.h"

#include "replayer/measure/crew.h"
#include "support/build_config.h"
#include "support/locate.h"
#include "support/memory.h"
#include "support/suggest.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CLASSIC(design)                                                                            \
    {                                                                                              \
        "classic:" design, .own_file = "liballoc-classic.so",                                      \
                           .setting = "LIBALLOC_CONF=design=" design                               \
    }

const struct built_in built_ins[] = {
    {"glibc", .is_default = true},
    {"liballoc", .own_file = "liballoc.so", .is_default = true},
    {"jemalloc", .sonames = {"libjemalloc.so.2", "libjemalloc.so"},
     .hint = "the package is libjemalloc2 on Debian, and jemalloc on Fedora and Arch",
     .is_default = true},
    {"mimalloc", .sonames = {"libmimalloc.so.3", "libmimalloc.so.2", "libmimalloc.so"},
     .hint = "the package is libmimalloc3 or libmimalloc2.0 on Debian, and mimalloc on Fedora "
             "and Arch",
     .is_default = true},
    {"tcmalloc",
     .sonames = {"libtcmalloc_minimal.so.4", "libtcmalloc.so.4", "libtcmalloc_minimal.so",
                 "libtcmalloc.so"},
     .hint = "the package is libtcmalloc-minimal4 on Debian, gperftools-libs on Fedora, and "
             "gperftools on Arch",
     .is_default = true},
    {"snmalloc", .sonames = {"libsnmallocshim.so"},
     .hint = "its own build installs libsnmallocshim.so", .is_default = true},
    {"liballoc-debug", .own_file = "liballoc-debug.so"},
    CLASSIC("first-fit"),
    CLASSIC("next-fit"),
    CLASSIC("best-fit"),
    CLASSIC("worst-fit"),
    CLASSIC("quick-fit"),
    CLASSIC("segregated"),
    CLASSIC("arenas"),
    CLASSIC("size-classes"),
    {0},
};

static const struct built_in *find_built_in(const char *name)
{
    for (const struct built_in *built_in = built_ins; built_in->name; built_in++) {
        if (strcmp(name, built_in->name) == 0)
            return built_in;
    }
    return NULL;
}

static struct allocator *find_allocator(const struct allocator_list *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->items[i].name, name) == 0)
            return &list->items[i];
    }
    return NULL;
}

static bool names_library(const char *text)
{
    return strchr(text, '/') || strstr(text, ".so");
}

static bool fail_unknown(const char *name, struct error *error)
{
    struct suggestion suggestion = {.typed = name};
    for (const struct built_in *built_in = built_ins; built_in->name; built_in++)
        suggestion_offer(&suggestion, built_in->name);
    return fail_with(
        error,
        "unknown allocator '%s'%s: give NAME=LIB.so, or a name that 'heapreplay allocators' lists",
        name, suggestion_hint(&suggestion).text);
}

/* `name` may go on with "=" and a value. */
static char **find_variable(const struct preload *preload, const char *name)
{
    size_t length = strcspn(name, "=");
    for (size_t i = 0; i < preload->environment_count; i++) {
        const char *setting = preload->environment[i];
        if (strncmp(setting, name, length) == 0 && setting[length] == '=')
            return &preload->environment[i];
    }
    return NULL;
}

/* Takes over the setting. */
static void put_variable(struct preload *preload, char *setting)
{
    char **place = find_variable(preload, setting);
    if (place) {
        free(*place);
    } else {
        preload->environment =
            xreallocarray(preload->environment, preload->environment_count + 1, sizeof(char *));
        place = &preload->environment[preload->environment_count++];
    }
    *place = setting;
}

static void set_variable(struct preload *preload, const char *setting)
{
    /* A list of settings, which may hold the design of a classic allocator already. */
    static const char list[] = "LIBALLOC_CONF=";
    char **old = strncmp(setting, list, strlen(list)) == 0 ? find_variable(preload, list) : NULL;
    put_variable(preload,
                 old ? xasprintf("%s,%s", *old, setting + strlen(list)) : xstrdup(setting));
}

const char *allocator_variable(const struct allocator *allocator, const char *variable)
{
    char **own = find_variable(&allocator->preload, variable);
    return own ? *own + strlen(variable) + 1 : getenv(variable);
}

void allocator_replace_variable(struct allocator *allocator, const char *variable,
                                const char *value)
{
    put_variable(&allocator->preload, xasprintf("%s=%s", variable, value));
}

static struct allocator *append(struct allocator_list *list, const char *name, const char *source)
{
    list->items = xreallocarray(list->items, list->count + 1, sizeof *list->items);
    struct allocator *allocator = &list->items[list->count++];
    *allocator = (struct allocator){.name = xstrdup(name), .built_in = find_built_in(source)};
    if (!allocator->built_in)
        allocator->given = xstrdup(source);
    else if (allocator->built_in->setting)
        set_variable(&allocator->preload, allocator->built_in->setting);
    return allocator;
}

static bool add(struct allocator_list *list, const char *name, const char *source,
                struct error *error)
{
    if (!find_built_in(source) && !names_library(source) && access(source, F_OK) != 0)
        return fail_unknown(source, error);
    if (!*name)
        return fail_with(error, "the allocator '%s' has an empty name", source);
    if (find_allocator(list, name))
        return fail_with(error, "two allocators are named '%s'; name one as in 'other=%s'", name,
                         source);
    if (list->count == MOST_ALLOCATORS)
        return fail_with(error, "more than %d allocators", MOST_ALLOCATORS);
    append(list, name, source);
    return true;
}

bool allocators_add(struct allocator_list *list, const char *text, struct error *error)
{
    char *name = xstrdup(text);
    char *equals = strchr(name, '=');
    bool ok;
    if (equals) {
        *equals = '\0';
        ok = add(list, name, equals + 1, error);
    } else if (names_library(text) || find_built_in(text)) {
        ok = add(list, basename(text), text, error);
    } else {
        ok = fail_unknown(text, error);
    }
    free(name);
    return ok;
}

void allocators_add_defaults(struct allocator_list *list)
{
    for (const struct built_in *built_in = built_ins; built_in->name; built_in++) {
        if (built_in->is_default)
            append(list, built_in->name, built_in->name)->optional = true;
    }
}

bool allocators_set_variable(struct allocator_list *list, const char *text, struct error *error)
{
    /* Names and values may hold colons, and variables do not. */
    const char *equals = strchr(text, '=');
    const char *colon = equals ? memrchr(text, ':', (size_t)(equals - text)) : NULL;
    if (!colon || colon + 1 == equals)
        return fail_with(error, "'%s' is not NAME:VAR=VALUE", text);
    if (strncmp(colon + 1, "LD_PRELOAD=", strlen("LD_PRELOAD=")) == 0)
        return fail_with(error, "LD_PRELOAD cannot be set: name the library with -a NAME=LIB.so");
    char *name = xasprintf("%.*s", (int)(colon - text), text);
    struct allocator *allocator = find_allocator(list, name);
    if (allocator) {
        set_variable(&allocator->preload, colon + 1);
        allocator->optional = false;
    } else {
        struct suggestion suggestion = {.typed = name};
        for (size_t i = 0; i < list->count; i++)
            suggestion_offer(&suggestion, list->items[i].name);
        error_format(error, "no allocator in this comparison is named '%s'%s", name,
                     suggestion_hint(&suggestion).text);
    }
    free(name);
    return allocator != NULL;
}

static const char *family_of(const struct allocator *allocator, const struct probe_outcome *outcome)
{
    if (allocator->built_in)
        return allocator->built_in->name;
    for (const struct built_in *built_in = built_ins; built_in->name; built_in++) {
        if (strncmp(outcome->family, built_in->name, sizeof outcome->family) == 0)
            return built_in->name;
    }
    return fnmatch("liballoc.so*", basename(allocator->given), 0) == 0 ? "liballoc" : "";
}

/* False only for a refusal. A library that crashes or hangs is there, and gets a failed row. */
static bool probe(struct allocator *allocator, struct launcher *launcher, const char *library,
                  struct error *error)
{
    free(allocator->preload.library);
    allocator->preload.library = xstrdup(library);
    bool ok = crew_run_alone(launcher, &(struct job_order){.task = TASK_PROBE}, &allocator->preload,
                             error);
    const struct probe_outcome *outcome = &launcher->job->outcome.probe;
    if (outcome->refusal != REFUSAL_NONE)
        return false;
    /* The loader gives up with this status when a symbol or a dependency is missing. */
    if (!ok && strstr(error->message, "exited with status 127"))
        return fail_within(error, "does not load");
    allocator->failure = ok ? NULL : xstrdup(error->message);
    bool is_own = allocator->built_in && allocator->built_in->own_file;
    allocator->version = xstrdup(is_own ? HEAPREPLAY_VERSION : outcome->version);
    allocator->family = family_of(allocator, outcome);
    allocator->lacking = outcome->lacking;
    allocator->path = xstrdup(*library && *outcome->path ? outcome->path : library);
    return true;
}

static bool probe_file(struct allocator *allocator, struct launcher *launcher, const char *file,
                       struct error *error)
{
    char *path = realpath(file, NULL);
    if (!path)
        return fail_errno(error, "cannot open %s", file);
    /* LD_PRELOAD splits at spaces and colons, expands dollars, and has no quoting. */
    static unsigned links;
    char *link =
        strpbrk(path, " :$") ? xasprintf("%s/preload-%u.so", launcher->scratch, links++) : NULL;
    bool ok = !link || symlink(path, link) == 0 || fail_errno(error, "cannot link %s", link);
    if (ok && probe(allocator, launcher, link ? link : path, error)) {
        free(allocator->path);
        allocator->path = xstrdup(path);
    } else if (ok) {
        struct error cause = *error;
        ok = fail_with(error, "%s %s", file, cause.message);
    }
    free(link);
    free(path);
    return ok;
}

static bool resolve_built_in(struct allocator *allocator, struct launcher *launcher,
                             struct error *error)
{
    const struct built_in *built_in = allocator->built_in;
    if (built_in->own_file) {
        char *path = locate_own_file(built_in->own_file, error);
        bool ok = path && probe_file(allocator, launcher, path, error);
        free(path);
        return ok;
    }
    if (!*built_in->sonames)
        return probe(allocator, launcher, "", error);
    /* The loader finds every distribution's packages. What was built from source it misses on
     * Fedora and Arch, and elsewhere until ldconfig has run. */
    static const char *const folders[] = {"", "/usr/local/lib64/", "/usr/local/lib/"};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        for (const char *const *soname = built_in->sonames; *soname; soname++) {
            char library[64];
            snprintf(library, sizeof library, "%s%s", folders[i], *soname);
            if (*folders[i] && access(library, F_OK) != 0)
                continue;
            if (probe(allocator, launcher, library, error))
                return true;
            if (launcher->job->outcome.probe.refusal != REFUSAL_NOT_LOADED)
                return fail_within(error, "%s", library);
        }
    }
    return fail_with(error, "not installed (%s)", built_in->hint);
}

bool allocator_resolve(struct allocator *allocator, struct launcher *launcher, struct error *error)
{
    const char *given = allocator->given;
    if (allocator->built_in)
        return resolve_built_in(allocator, launcher, error);
    if (strpbrk(given, "/ :$") || access(given, F_OK) == 0)
        return probe_file(allocator, launcher, given, error);
    return probe(allocator, launcher, given, error) || fail_within(error, "%s", given);
}

static void free_allocator(struct allocator *allocator)
{
    for (size_t i = 0; i < allocator->preload.environment_count; i++)
        free(allocator->preload.environment[i]);
    free(allocator->preload.environment);
    free(allocator->preload.library);
    free(allocator->name);
    free(allocator->given);
    free(allocator->path);
    free(allocator->version);
    free(allocator->failure);
}

bool allocators_resolve(struct allocator_list *list, struct launcher *launcher, struct error *error)
{
    for (size_t i = 0; i < list->count;) {
        struct allocator *allocator = &list->items[i];
        if (allocator_resolve(allocator, launcher, error)) {
            i++;
        } else if (allocator->optional && i > 0) {
            free_allocator(allocator);
            memmove(allocator, allocator + 1, (--list->count - i) * sizeof *allocator);
        } else {
            return fail_within(error, "%s", allocator->name);
        }
    }
    return true;
}

struct allocator *allocators_add_copy(struct allocator_list *list, const struct allocator *original,
                                      const char *name)
{
    list->items = xreallocarray(list->items, list->count + 1, sizeof *list->items);
    struct allocator *copy = &list->items[list->count++];
    *copy = (struct allocator){
        .name = xstrdup(name),
        .built_in = original->built_in,
        .given = original->given ? xstrdup(original->given) : NULL,
        .preload.library = xstrdup(original->preload.library),
        .path = xstrdup(original->path),
        .version = xstrdup(original->version),
        .family = original->family,
        .lacking = original->lacking,
        .failure = original->failure ? xstrdup(original->failure) : NULL,
    };
    for (size_t i = 0; i < original->preload.environment_count; i++)
        put_variable(&copy->preload, xstrdup(original->preload.environment[i]));
    return copy;
}

void allocators_free(struct allocator_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free_allocator(&list->items[i]);
    free(list->items);
    *list = (struct allocator_list){0};
}
