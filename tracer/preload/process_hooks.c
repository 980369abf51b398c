/* The calls that end an image or start a program. They may run in the child of a vfork. */
#include "tracer/preload/hook.h"

#include "tracer/environment.h"
#include "tracer/preload/launches.h"

#include <alloca.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

__attribute__((destructor)) static void end_at_exit(void)
{
    session_note_end(SPOOL_ENDED);
}

EXPORT void _exit(int status)
{
    session_note_end(SPOOL_ENDED);
    ((void (*)(int))NEXT_AT_ONCE(_exit))(status);
    __builtin_unreachable();
}

EXPORT void _Exit(int status)
{
    _exit(status);
}

enum start_kind {
    START_EXECVE,
    START_EXECVPE,
    START_FEXECVE,
    START_EXECVEAT,
    START_SPAWN,
    START_SPAWNP,
};

struct start {
    enum start_kind kind;
    const char *path;
    char *const *words;
    int descriptor, flags;
    pid_t *child;
    const posix_spawn_file_actions_t *actions;
    const posix_spawnattr_t *attributes;
};

static int pass_on(const struct start *start, char *const *environment)
{
    switch (start->kind) {
    case START_EXECVE:
        return next.execve(start->path, start->words, environment);
    case START_EXECVPE:
        return next.execvpe(start->path, start->words, environment);
    case START_FEXECVE:
        return next.fexecve(start->descriptor, start->words, environment);
    case START_EXECVEAT:
        return next.execveat(start->descriptor, start->path, start->words, environment,
                             start->flags);
    default:
        return (start->kind == START_SPAWN ? next.posix_spawn : next.posix_spawnp)(
            start->child, start->path, start->actions, start->attributes, start->words,
            environment);
    }
}

/* `prefix` ends in the equals sign. */
static bool sets(const char *entry, const char *prefix)
{
    return strncmp(entry, prefix, strlen(prefix)) == 0 && entry[strlen(prefix)];
}

static enum trace_absence likely_obstacle(char *const *environment)
{
    bool preloads = false;
    bool has_output = false;
    for (; environment && *environment; environment++) {
        preloads |= sets(*environment, "LD_PRELOAD=");
        has_output |= sets(*environment, ENV_OUTPUT "=");
    }
    return preloads && has_output ? TRACE_ABSENT_NOT_ENTERED : TRACE_ABSENT_ENVIRONMENT;
}

/* The new program inherits the seccomp filter, under which its tracer must not start. */
static int pass_on_unrecorded(const struct start *start, char *const *environment)
{
    size_t count = 0;
    while (environment && environment[count])
        count++;
    char **kept = alloca((count + 1) * sizeof *kept);
    char **end = kept;
    for (size_t i = 0; i < count; i++) {
        if (!sets(environment[i], ENV_OUTPUT "="))
            *end++ = environment[i];
    }
    *end = NULL;
    return pass_on(start, kept);
}

static int start_program(struct start start, char *const *environment)
{
    hook_ensure_next();
    if (system_is_off_limits())
        return pass_on_unrecorded(&start, environment);
    if (!session_expects_children())
        return pass_on(&start, environment);

    bool spawns = start.kind >= START_SPAWN;
    pid_t unwanted;
    start.child = start.child ? start.child : &unwanted;
    struct launch launch = launch_note(spawns ? 0 : getpid(), start.path ? start.path : "",
                                       likely_obstacle(environment));
    if (!spawns)
        session_note_end(SPOOL_ENDED | SPOOL_REPLACED);
    int result = pass_on(&start, environment);
    if (!spawns)
        session_note_end(0);
    if (spawns && result == 0)
        launch_set_pid(&launch, *start.child);
    else
        launch_cancel(&launch);
    return result;
}

EXPORT int execve(const char *path, char *const words[], char *const environment[])
{
    return start_program((struct start){.kind = START_EXECVE, .path = path, .words = words},
                         environment);
}

EXPORT int execvpe(const char *file, char *const words[], char *const environment[])
{
    return start_program((struct start){.kind = START_EXECVPE, .path = file, .words = words},
                         environment);
}

EXPORT int execv(const char *path, char *const words[])
{
    return start_program((struct start){.kind = START_EXECVE, .path = path, .words = words},
                         environ);
}

EXPORT int execvp(const char *file, char *const words[])
{
    return start_program((struct start){.kind = START_EXECVPE, .path = file, .words = words},
                         environ);
}

EXPORT int fexecve(int descriptor, char *const words[], char *const environment[])
{
    return start_program(
        (struct start){.kind = START_FEXECVE, .words = words, .descriptor = descriptor},
        environment);
}

EXPORT int execveat(int folder, const char *path, char *const words[], char *const environment[],
                    int flags)
{
    struct start start = {
        .kind = START_EXECVEAT, .path = path, .words = words, .descriptor = folder, .flags = flags};
    return start_program(start, environment);
}

static int exec_list(enum start_kind kind, const char *path, const char *first, va_list rest,
                     bool has_environment)
{
    va_list counting;
    va_copy(counting, rest);
    size_t count = 0;
    for (const char *word = first; word; word = va_arg(counting, const char *))
        count++;
    va_end(counting);
    char **words = alloca((count + 1) * sizeof *words);
    words[0] = (char *)first;
    for (size_t i = 1; i <= count; i++)
        words[i] = va_arg(rest, char *);
    return start_program((struct start){.kind = kind, .path = path, .words = words},
                         has_environment ? va_arg(rest, char *const *) : environ);
}

#define DEFINE_EXEC_LIST(name, kind, has_environment)                                              \
    EXPORT int name(const char *path, const char *first, ...)                                      \
    {                                                                                              \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        int result = exec_list(kind, path, first, rest, has_environment);                          \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

DEFINE_EXEC_LIST(execl, START_EXECVE, false)
DEFINE_EXEC_LIST(execle, START_EXECVE, true)
DEFINE_EXEC_LIST(execlp, START_EXECVPE, false)

#define DEFINE_SPAWN(name, spawn_kind)                                                             \
    EXPORT int name(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,     \
                    const posix_spawnattr_t *attributes, char *const words[],                      \
                    char *const environment[])                                                     \
    {                                                                                              \
        struct start start = {spawn_kind, path, words, 0, 0, NULL, actions, attributes};           \
        start.child = child;                                                                       \
        return start_program(start, environment);                                                  \
    }

DEFINE_SPAWN(posix_spawn, START_SPAWN)
DEFINE_SPAWN(posix_spawnp, START_SPAWNP)
