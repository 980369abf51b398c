#include "liballoc/tuned/sweeper.h"

#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/sweep.h"

#include <errno.h>
#include <link.h>
#include <signal.h>

/* A program that starts short threads again and again would pay for one more each time. So the
 * sweeper starts once in so many milliseconds, which can be saved up for a few starts, and else
 * only beside more threads than it has seen. */
enum {
    MILLISECONDS_PER_START = 100,
    SAVED_STARTS = 16
};

enum {
    TRIES_AT_LIMIT = 3
};

/* Besides the thread-local data, which libc puts there too. It has room for a signal's frame. */
#define STACK (256 * KIB)

struct start {
    void *(*run)(void *);
    void *argument;
};

/* Guards what follows. It is held across calls of libc, so a fork does not take it, but resets it.
 */
static struct lock lock;
static size_t program_threads, most_program_threads;
static bool is_running, has_exit_key;
static pthread_t sweeper;
static pthread_key_t exit_key;
static uint64_t next_start;

/* Set before any thread starts, and 0 if there is to be no sweeper. */
static size_t stack_size;

static THREAD_LOCAL bool is_counted;

/* What libc calls while the lock is held may start a thread too. */
static THREAD_LOCAL bool is_inside;

static void enter(void)
{
    is_inside = true;
    lock_acquire(&lock);
}

static void leave(void)
{
    lock_release(&lock);
    is_inside = false;
}

static bool may_start_now(void)
{
    uint64_t now = machine_milliseconds() + (uint64_t)SAVED_STARTS * MILLISECONDS_PER_START;
    if (next_start > now)
        return program_threads > most_program_threads;
    next_start = MAX(next_start, machine_milliseconds()) + MILLISECONDS_PER_START;
    return true;
}

/* SIGSYS is how a seccomp filter hands a system call to the program. */
static void start_sweeper(thread_creator *create)
{
    pthread_attr_t attributes;
    sigset_t all;
    if (!may_start_now() || sigfillset(&all) != 0 || sigdelset(&all, SIGSYS) != 0 ||
        pthread_attr_init(&attributes) != 0)
        return;
    sweeper_prepare();
    bool has_failed = pthread_attr_setsigmask_np(&attributes, &all) ||
                      pthread_attr_setstacksize(&attributes, stack_size) ||
                      create(&sweeper, &attributes, sweeper_run, NULL);
    pthread_attr_destroy(&attributes);
    is_running = !has_failed;
    if (has_failed)
        sweeper_forget();
    else
        sweeper_await_start();
}

static void stop_sweeper(void)
{
    if (!is_running)
        return;
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    sweeper_stop();
    pthread_join(sweeper, NULL);
    pthread_setcancelstate(cancel_state, NULL);
    is_running = false;
    purge_excess();
}

static void count_down(void)
{
    enter();
    if (--program_threads == 0)
        stop_sweeper();
    leave();
}

static void end_program_thread(void *unused)
{
    (void)unused;
    if (!is_counted)
        return;
    is_counted = false;
    count_down();
}

static void *run_program_thread(void *argument)
{
    struct start start = *(struct start *)argument;
    supply_free(argument);
    is_counted = true;
    if (pthread_setspecific(exit_key, &exit_key) != 0)
        end_program_thread(NULL);
    return start.run(start.argument);
}

/* The sweeper comes first: the program's thread might at once forbid new threads, or never leave
 * its processor. So the lock may have been needless when it was taken, but the sweeper takes none.
 */
static bool count_up(thread_creator *create)
{
    int saved_errno = errno;
    enter();
    has_exit_key = has_exit_key || pthread_key_create(&exit_key, end_program_thread) == 0;
    bool is_done = has_exit_key;
    program_threads += is_done;
    if (is_done && !is_running)
        start_sweeper(create);
    most_program_threads = MAX(most_program_threads, program_threads);
    leave();
    errno = saved_errno;
    return is_done;
}

/* A limit on threads may allow just one more. */
static bool make_way(void)
{
    enter();
    bool was_running = is_running;
    stop_sweeper();
    leave();
    return was_running;
}

int sweeper_create_thread(thread_creator *create, pthread_t *thread,
                          const pthread_attr_t *attributes, void *(*run)(void *), void *argument)
{
    bool is_wanted = stack_size && !is_inside && !holds_every_lock && sweeper_is_wanted();
    struct heap *heap = is_wanted ? heap_of_this_thread() : NULL;
    struct start *start =
        heap ? supply_allocate_internal(&heap->cache.taker, sizeof *start, MALLOC_ALIGNMENT) : NULL;
    if (!start || !count_up(create)) {
        if (start)
            supply_free(start);
        return create(thread, attributes, run, argument);
    }
    *start = (struct start){run, argument};
    int error = create(thread, attributes, run_program_thread, start);
    for (int tries = error == EAGAIN && make_way() ? TRIES_AT_LIMIT : 0; tries && error; tries--) {
        /* The kernel counts a thread for a moment after it has been joined. */
        _Atomic uint32_t never_woken = 0;
        os_wait(&never_woken, 0, 1);
        error = create(thread, attributes, run_program_thread, start);
    }
    if (error) {
        supply_free(start);
        count_down();
    }
    return error;
}

/* The child has one thread, which it did not start. */
static void forget_threads(void)
{
    if (!most_program_threads && !program_threads && !relaxed_load(&lock.held))
        return; /* with no write, which would copy a page */
    lock = (struct lock){0};
    program_threads = most_program_threads = 0;
    is_running = is_counted = false;
    sweeper_forget();
}

static int add_thread_local_bytes(struct dl_phdr_info *module, size_t size, void *total)
{
    (void)size;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &module->dlpi_phdr[i];
        *(size_t *)total += segment->p_type == PT_TLS ? segment->p_memsz + segment->p_align : 0;
    }
    return 0;
}

void sweeper_set_up(void)
{
    size_t bytes = STACK;
    dl_iterate_phdr(add_thread_local_bytes, &bytes);
    stack_size = pthread_atfork(NULL, NULL, forget_threads) == 0 ? bytes : 0;
}
