/* What the preloaded code needs of the system, in forms that never allocate, and that are no
 * cancellation points: malloc is none. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SMALLEST_PAGE ((uintptr_t)4096)

#define EXPORT __attribute__((visibility("default")))
/* Odd, with its bits well mixed: 2^64 over the golden ratio. */
#define HASH_MIXER UINT64_C(0x9e3779b97f4a7c15)

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* While shielded, a thread runs no signal handler and cannot be cancelled, so it may hold a lock
 * or leave a structure half made. Lowering the shield puts errno back. */
struct shield {
    sigset_t signals;
    int cancel_state;
    int saved_errno;
    bool blocks_signals;
};

void shield_raise(struct shield *shield);
void shield_lower(const struct shield *shield);

/* In a program that records nothing: from here on a shield makes no system call. */
void shields_stay_down(void);

/* For the child of a fork. */
void shields_forget_parent(void);

/* From here on the tracer must make no system call, in this process or its forks; a shield makes
 * none. Stop the session first. Returns once other threads have lowered their shields. */
void system_put_off_limits(void);

bool system_is_off_limits(void);

/* Zeroed private memory, or NULL. */
void *map_memory(size_t bytes);

size_t page_bytes(void);

/* Whether a word can be read there. It costs a system call. */
bool is_readable(uintptr_t address);

/* Builds a NUL-terminated string in a buffer; what does not fit is cut and noted. */
struct text {
    char *bytes;
    size_t capacity, length;
    bool was_cut;
};

#define TEXT_IN(array) ((struct text){.bytes = (array), .capacity = sizeof(array)})

void text_add(struct text *text, const char *more);
void text_add_number(struct text *text, uint64_t number);

/* What follows the last slash. */
const char *last_part(const char *path);

/* Fills an empty text with `path`, behind the working folder if it is relative. */
void text_set_absolute_path(struct text *text, const char *path);

/* One line on stderr from NULL-terminated parts. Call it shielded. */
void warn_user(const char *const *parts);
