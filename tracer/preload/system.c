#include "tracer/preload/system.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

void shield_raise(struct shield *shield)
{
    shield->saved_errno = errno;
    sigset_t all;
    sigfillset(&all);
    sigdelset(&all, SIGSYS); /* a sandbox may serve system calls from its handler */
    pthread_sigmask(SIG_BLOCK, &all, &shield->signals);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &shield->cancel_state);
}

void shield_lower(const struct shield *shield)
{
    pthread_setcancelstate(shield->cancel_state, NULL);
    errno = shield->saved_errno;
    pthread_sigmask(SIG_SETMASK, &shield->signals, NULL);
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
