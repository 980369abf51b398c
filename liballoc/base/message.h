/* Output that needs neither stdio's streams nor the heap. Lines are cut at 511 bytes. */
#pragma once

#include "liballoc/base/compiler.h"

/* Adds the newline. False, with errno set, if the write fails. */
bool write_line(int descriptor, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* "liballoc: ..." on stderr. Keeps errno. */
void report(const char *format, ...) __attribute__((format(printf, 1, 2), cold));

/* "liballoc: <problem>: <address>", then abort. */
_Noreturn void abort_on_misuse(const void *address, const char *problem) __attribute__((cold));

/* The same for a free block whose links are damaged. */
_Noreturn void abort_on_overwritten(const void *block) __attribute__((cold));
