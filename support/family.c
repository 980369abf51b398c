#include "support/family.h"

#include "support/key_map.h"
#include "support/memory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* Orders to the keeper. It ignores all other signals, which are meant for the program or for us. */
#define ORDER_STOP SIGRTMIN
#define ORDER_KILL (SIGRTMIN + 1)

/* Nothing announces a new orphan, so a stopping keeper looks this often. */
#define STOP_POLL_NS 10000000
/* For the kernel to take a large process apart. */
#define DYING_SECONDS 5.0

/* Shared with the keeper, which alone writes it. */
struct family_board {
    pid_t first; /* 0 if it did not start, and then: */
    struct error error;
    int error_number;
    atomic_bool first_has_ended; /* publishes first_status; the keeper's exit publishes the rest */
    struct family_state state;
};

static void add_children_of_thread(const char *path, struct pid_list *list)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    char *word = NULL;
    for (size_t room = 0; getdelim(&word, &room, ' ', file) > 0;) {
        pid_t child = (pid_t)strtol(word, NULL, 10);
        list->items = xgrow(list->items, &list->capacity, list->count + 1, sizeof *list->items);
        if (child > 0)
            list->items[list->count++] = child;
    }
    free(word);
    fclose(file);
}

static void add_children(pid_t parent, struct pid_list *list)
{
    char path[320];
    snprintf(path, sizeof path, "/proc/%d/task", parent);
    DIR *threads = opendir(path);
    if (!threads)
        return;
    for (const struct dirent *thread; (thread = readdir(threads));) {
        snprintf(path, sizeof path, "/proc/%d/task/%s/children", parent, thread->d_name);
        if (thread->d_name[0] != '.')
            add_children_of_thread(path, list);
    }
    closedir(threads);
}

static void list_descendants(pid_t ancestor, bool children_only, struct pid_list *list)
{
    list->count = 0;
    add_children(ancestor, list);
    for (size_t i = 0; !children_only && i < list->count; i++)
        add_children(list->items[i], list);
}

struct keeper {
    struct family_board *board;
    pid_t owner;
    double kill_time; /* infinite until the order to stop */
    struct key_map warned;
    struct pid_list targets;
};

/* False once there is no child left. */
static bool reap(struct keeper *keeper)
{
    struct family_board *board = keeper->board;
    int status;
    pid_t child;
    while ((child = waitpid(-1, &status, WNOHANG | __WALL)) > 0) {
        board->state.last_status = status;
        if (child == board->first && !board->first_has_ended) {
            board->state.first_status = status;
            board->first_has_ended = true;
            if (getppid() == keeper->owner)
                kill(keeper->owner, SIGCHLD);
        }
    }
    return child == 0;
}

/* Each process gets SIGTERM once: many servers take a second one as an order to abort. */
static void press(struct keeper *keeper, double seconds_left)
{
    list_descendants(getpid(), seconds_left > (double)FAMILY_GRACE_SECONDS / 2.0, &keeper->targets);
    for (size_t i = 0; i < keeper->targets.count; i++) {
        pid_t target = keeper->targets.items[i];
        if (seconds_left <= 0) {
            keeper->board->state.was_killed = true;
            kill(target, SIGKILL);
        } else if (key_map_put(&keeper->warned, (uint64_t)target, 0) == KEY_MAP_ABSENT) {
            kill(target, SIGTERM);
            kill(target, SIGCONT);
        }
    }
}

static void keep(struct keeper *keeper)
{
    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGCHLD);
    sigaddset(&awaited, ORDER_STOP);
    sigaddset(&awaited, ORDER_KILL);
    while (reap(keeper)) {
        double seconds_left = keeper->kill_time - monotonic_seconds();
        if (seconds_left < -DYING_SECONDS) {
            keeper->board->state.has_survivor = true;
            break;
        }
        bool is_stopping = isfinite(seconds_left);
        if (is_stopping)
            press(keeper, seconds_left);
        struct timespec pause = {.tv_nsec = STOP_POLL_NS};
        int order = sigtimedwait(&awaited, NULL, is_stopping ? &pause : NULL);
        double grace = order == ORDER_STOP ? FAMILY_GRACE_SECONDS : 0;
        if (order == ORDER_STOP || order == ORDER_KILL)
            keeper->kill_time = fmin(keeper->kill_time, monotonic_seconds() + grace);
    }
    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    keeper->board->state.cpu_seconds =
        (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
        (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

static void unblock_signals(void *context)
{
    const struct process_spec *spec = context;
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (spec->before_exec)
        spec->before_exec(spec->context);
}

/* `started` is closed once the board says whether the program runs. */
static _Noreturn void become_keeper(struct keeper *keeper, struct process_spec spec, int started)
{
    struct family_board *board = keeper->board;
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    prctl(PR_SET_PDEATHSIG, ORDER_STOP);
    signal(SIGCHLD, SIG_DFL);
    struct process_spec program = spec;
    program.outlives_us = true;
    program.before_exec = unblock_signals;
    program.context = &spec;
    pid_t first;
    if (getppid() != keeper->owner || !process_start(&program, &first, &board->error)) {
        board->error_number = errno;
        _exit(1);
    }
    board->first = first;
    close(started);
    keep(keeper);
    _exit(0);
}

bool family_start(struct family *family, const struct process_spec *spec, bool has_own_session,
                  struct error *error)
{
    *family = (struct family){0};
    if (access("/proc/thread-self/children", R_OK) != 0)
        return fail_with(error,
                         "cannot follow the processes of %s: that needs /proc, and a kernel "
                         "with CONFIG_PROC_CHILDREN",
                         spec->argv[0]);
    int started[2];
    struct family_board *board =
        mmap(NULL, sizeof *board, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (board == MAP_FAILED)
        return fail_errno(error, "cannot run %s", spec->argv[0]);
    family->board = board;
    if (pipe2(started, O_CLOEXEC) != 0) {
        error_format_errno(error, "cannot run %s", spec->argv[0]);
        family_close(family);
        return false;
    }
    struct keeper keeper = {.board = board, .owner = getpid(), .kill_time = INFINITY};
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &before);
    family->keeper = fork();
    if (family->keeper == 0) {
        if (has_own_session)
            setsid();
        become_keeper(&keeper, *spec, started[1]);
    }
    if (family->keeper < 0) {
        board->error_number = errno;
        error_format_errno(&board->error, "cannot run %s", spec->argv[0]);
    }
    sigprocmask(SIG_SETMASK, &before, NULL);
    close(started[1]);
    char nothing;
    bool is_settled = TEMP_FAILURE_RETRY(read(started[0], &nothing, 1)) == 0;
    close(started[0]);
    family->first = board->first;
    if (is_settled && family->first)
        return true;
    *error = board->error;
    int cause = board->error_number;
    family_close(family);
    errno = cause;
    return false;
}

static bool is_kept(const struct family *family)
{
    return family->keeper > 0 && !family->state.has_ended;
}

static void update(struct family *family, int wait_flags)
{
    if (!is_kept(family))
        return;
    struct family_state *state = &family->state;
    if (TEMP_FAILURE_RETRY(waitpid(family->keeper, NULL, wait_flags)) != 0) {
        *state = family->board->state;
        if (!family->board->first_has_ended) /* it survives, or the keeper was killed */
            state->first_status = state->last_status = W_EXITCODE(0, SIGKILL);
        state->first_has_ended = state->has_ended = true;
    } else if (family->board->first_has_ended) {
        state->first_has_ended = true;
        state->first_status = family->board->state.first_status;
    }
}

const struct family_state *family_update(struct family *family)
{
    update(family, WNOHANG);
    return &family->state;
}

void family_list(const struct family *family, struct pid_list *members)
{
    members->count = 0;
    if (is_kept(family))
        list_descendants(family->keeper, false, members);
}

void family_signal(const struct family *family, int signal_number)
{
    struct pid_list heads = {0};
    if (is_kept(family))
        list_descendants(family->keeper, true, &heads);
    for (size_t i = 0; i < heads.count; i++)
        kill(heads.items[i], signal_number);
    free(heads.items);
}

void family_stop(const struct family *family)
{
    if (is_kept(family))
        kill(family->keeper, ORDER_STOP);
}

void family_kill(const struct family *family)
{
    if (is_kept(family))
        kill(family->keeper, ORDER_KILL);
}

void family_close(struct family *family)
{
    family_kill(family);
    update(family, 0);
    if (family->board)
        munmap(family->board, sizeof *family->board);
    family->board = NULL;
}
