#include "support/cleanup.h"

#include "support/memory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};

/* A path or a child. The list changes only while signals are blocked. */
struct duty {
    struct duty *next;
    char *path;
    pid_t child;
    pid_t owner; /* a forked copy of the list must not act */
};

static struct duty *duties;

static sigset_t block_signals(void)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &before);
    return before;
}

static void add_duty(const char *path, pid_t child)
{
    struct duty *duty = xcalloc(1, sizeof *duty);
    *duty = (struct duty){duties, path ? xstrdup(path) : NULL, child, getpid()};
    sigset_t before = block_signals();
    duties = duty;
    sigprocmask(SIG_SETMASK, &before, NULL);
}

static void forget_duty(const char *path, pid_t child)
{
    sigset_t before = block_signals();
    for (struct duty **link = &duties; *link; link = &(*link)->next) {
        struct duty *duty = *link;
        if (path ? duty->path && strcmp(duty->path, path) == 0 : duty->child == child) {
            *link = duty->next;
            free(duty->path);
            free(duty);
            break;
        }
    }
    sigprocmask(SIG_SETMASK, &before, NULL);
}

void cleanup_add_path(const char *path)
{
    add_duty(path, 0);
}

void cleanup_forget_path(const char *path)
{
    forget_duty(path, 0);
}

void cleanup_add_child(pid_t child)
{
    add_duty(NULL, child);
}

void cleanup_forget_child(pid_t child)
{
    forget_duty(NULL, child);
}

/* Raw system calls only, as nftw and readdir allocate. Never follows a link. */
static void remove_tree(int parent, const char *name) // NOLINT(misc-no-recursion): a tree
{
    if (unlinkat(parent, name, 0) == 0)
        return;
    int folder = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (folder < 0)
        return;
    _Alignas(struct dirent64) char entries[2048];
    ssize_t length;
    while ((length = getdents64(folder, entries, sizeof entries)) > 0) {
        for (ssize_t offset = 0; offset < length;) {
            const struct dirent64 *entry = (const void *)(entries + offset);
            if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
                remove_tree(folder, entry->d_name);
            offset += entry->d_reclen;
        }
    }
    close(folder);
    unlinkat(parent, name, AT_REMOVEDIR);
}

/* Until the child is reaped, no other group can have its number. */
void cleanup_kill(pid_t child)
{
    pid_t target = kill(-child, SIGKILL) == 0 ? -child : child;
    if (target < 0 || kill(child, SIGKILL) == 0) {
        while (TEMP_FAILURE_RETRY(waitpid(target, NULL, 0)) > 0)
            continue;
    }
}

void cleanup_run(void)
{
    pid_t self = getpid();
    for (const struct duty *duty = duties; duty; duty = duty->next) {
        if (duty->child && duty->owner == self)
            cleanup_kill(duty->child);
    }
    for (const struct duty *duty = duties; duty; duty = duty->next) {
        if (duty->path && duty->owner == self)
            remove_tree(AT_FDCWD, duty->path);
    }
}

static void clean_up_and_end(int signal_number)
{
    cleanup_run();
    raise(signal_number); /* SA_RESETHAND has restored the default action */
}

static void handle(int signal_number, void (*handler)(int), unsigned flags)
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    sigfillset(&action.sa_mask);
    struct sigaction before;
    sigaction(signal_number, NULL, &before);
    if (before.sa_handler != SIG_IGN) /* as under nohup */
        sigaction(signal_number, &action, NULL);
}

void cleanup_install_handlers(void)
{
    for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
        handle(ending_signals[i], clean_up_and_end, SA_RESETHAND);
}

/* The signal that was deferred, or 0. It lies in memory that forked copies share. */
static volatile sig_atomic_t *interruption;

static void end_by(int signal_number)
{
    signal(signal_number, SIG_DFL);
    clean_up_and_end(signal_number);
}

/* timeout(1) sends its signal twice in a row, which is no sign of impatience. */
static void defer(int signal_number)
{
    static double first_seconds;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    double seconds = (double)now.tv_sec + (double)now.tv_nsec / 1e9;
    if (first_seconds == 0)
        first_seconds = seconds;
    if (seconds - first_seconds > 0.2)
        end_by(signal_number);
    *interruption = signal_number;
}

void cleanup_defer_interrupts(void)
{
    void *shared =
        mmap(NULL, sizeof *interruption, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return;
    interruption = shared;
    handle(SIGINT, defer, SA_RESTART);
    handle(SIGTERM, defer, SA_RESTART);
}

bool cleanup_is_interrupted(void)
{
    return interruption && *interruption;
}

void cleanup_end_if_interrupted(void)
{
    if (cleanup_is_interrupted())
        end_by(*interruption);
}

char *scratch_folder_create(const char *parent, struct error *error)
{
    if (!parent)
        parent = getenv("TMPDIR");
    if (!parent || !*parent)
        parent = "/tmp";
    char *path = xasprintf("%s/.heapreplay-XXXXXX", parent);
    sigset_t before = block_signals();
    if (mkdtemp(path)) {
        cleanup_add_path(path);
    } else {
        error_format_errno(error, "cannot make a temporary folder in %s", parent);
        free(path);
        path = NULL;
    }
    sigprocmask(SIG_SETMASK, &before, NULL);
    return path;
}

void scratch_folder_remove(char *path)
{
    if (!path)
        return;
    remove_tree(AT_FDCWD, path);
    cleanup_forget_path(path);
    free(path);
}
