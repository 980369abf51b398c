#include "tracer/preload/system.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Sequentially consistent: each side sets its own and then reads the other's. */
static _Atomic int shields_up;
static _Atomic bool is_off_limits;
static bool shields_are_needless; /* set before the program has a second thread */

void shield_raise(struct shield *shield)
{
    shield->saved_errno = errno;
    atomic_fetch_add(&shields_up, 1);
    shield->blocks_signals = !shields_are_needless && !system_is_off_limits();
    if (shield->blocks_signals) {
        sigset_t all;
        sigfillset(&all);
        sigdelset(&all, SIGSYS); /* a sandbox may serve system calls from its handler */
        pthread_sigmask(SIG_BLOCK, &all, &shield->signals);
    }
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &shield->cancel_state);
}

void shield_lower(const struct shield *shield)
{
    pthread_setcancelstate(shield->cancel_state, NULL);
    errno = shield->saved_errno;
    if (shield->blocks_signals)
        pthread_sigmask(SIG_SETMASK, &shield->signals, NULL);
    atomic_fetch_sub(&shields_up, 1);
}

void shields_stay_down(void)
{
    shields_are_needless = true;
}

void shields_forget_parent(void)
{
    atomic_store(&shields_up, 0);
}

/* The first pause is for threads that are taking a stack, which they do unshielded. The count can
 * be wrong after a signal handler jumped or forked, so the wait has an end. */
void system_put_off_limits(void)
{
    const struct timespec pause = {.tv_nsec = 10000000};
    const int most_pauses = 100;
    atomic_store(&is_off_limits, true);
    for (int i = 0; i < most_pauses && !__libc_single_threaded; i++) {
        syscall(SYS_nanosleep, &pause, NULL);
        if (atomic_load(&shields_up) <= 0)
            break;
    }
}

bool system_is_off_limits(void)
{
    return atomic_load(&is_off_limits);
}

void *map_memory(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

/* The kernel reads the new mask before it rejects the invalid action. */
bool is_readable(uintptr_t address)
{
    int saved_errno = errno;
    long result = syscall(SYS_rt_sigprocmask, -1, address, NULL, sizeof(uint64_t));
    bool was_read = result < 0 && errno == EINVAL;
    errno = saved_errno;
    return address && was_read;
}

size_t page_bytes(void)
{
    return getauxval(AT_PAGESZ);
}

void text_add(struct text *text, const char *more)
{
    size_t length = strnlen(more, text->capacity - text->length - 1);
    memcpy(text->bytes + text->length, more, length);
    text->length += length;
    text->bytes[text->length] = '\0';
    text->was_cut |= more[length] != '\0';
}

void text_add_number(struct text *text, uint64_t number)
{
    char digits[24] = "";
    char *first = &digits[sizeof digits - 1];
    do {
        *--first = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    text_add(text, first);
}

const char *last_part(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

void text_set_absolute_path(struct text *text, const char *path)
{
    /* glibc's getcwd may allocate. */
    if (*path != '/' && syscall(SYS_getcwd, text->bytes, text->capacity) > 0) {
        text->length = strlen(text->bytes);
        text_add(text, "/");
    }
    text_add(text, path);
}

void warn_user(const char *const *parts)
{
    char line[512];
    struct text text = TEXT_IN(line);
    text_add(&text, "heapreplay: ");
    while (*parts)
        text_add(&text, *parts++);
    for (size_t i = 0; i < text.length; i++) {
        if ((unsigned char)line[i] < ' ')
            line[i] = '?';
    }
    line[text.length] = '\n';
    if (write(STDERR_FILENO, line, text.length + 1) >= 0 || (errno != EPIPE && errno != EFBIG))
        return;
    /* The failed write raised a signal, which the shield holds back: it must not get through. */
    sigset_t raised;
    sigemptyset(&raised);
    sigaddset(&raised, errno == EPIPE ? SIGPIPE : SIGXFSZ);
    sigtimedwait(&raised, NULL, &(struct timespec){0});
}
