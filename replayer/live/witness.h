/* The witness is preloaded just ahead of the allocator, and defines nothing. Each program that
 * loads it appends one testimony to a file beside it: a pid, and then two NUL-terminated paths, of
 * the program and of the file that supplies its malloc. glibc's is "". */
#pragma once

#define WITNESS_LIBRARY "libheapreplay-witness.so"
#define WITNESS_LOG "testimony"
