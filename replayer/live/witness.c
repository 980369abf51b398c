#include "replayer/live/witness.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

static const char *malloc_supplier(const char *program)
{
    Dl_info home = {0};
    Dl_info libc = {0};
    const ElfW(Sym) *symbol = NULL;
    void *first = dlsym(RTLD_DEFAULT, "malloc");
    void *next = dlsym(RTLD_NEXT, "malloc");
    dladdr1(first, &home, (void **)&symbol, RTLD_DL_SYMENT);
    /* A program that takes malloc's address may have a stub by that name, which leads on. */
    if (first == next || (symbol && symbol->st_shndx == SHN_UNDEF))
        dladdr(next, &home);
    else if (!home.dli_fname || strcmp(home.dli_fname, program_invocation_name) == 0)
        return program;
    dladdr(dlsym(RTLD_DEFAULT, "gnu_get_libc_version"), &libc);
    return home.dli_fbase == libc.dli_fbase ? "" : home.dli_fname;
}

static int open_log(void)
{
    static const char anchor = 0;
    Dl_info self;
    char path[PATH_MAX];
    if (!dladdr(&anchor, &self) || strlen(self.dli_fname) + sizeof WITNESS_LOG > sizeof path)
        return -1;
    size_t folder = (size_t)(basename(self.dli_fname) - self.dli_fname);
    memcpy(mempcpy(path, self.dli_fname, folder), WITNESS_LOG, sizeof WITNESS_LOG);
    return open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
}

__attribute__((constructor)) static void testify(void)
{
    int saved_errno = errno;
    int log = open_log();
    if (log >= 0) {
        pid_t process = getpid();
        char program[PATH_MAX];
        ssize_t length = readlink("/proc/self/exe", program, sizeof program - 1);
        program[length > 0 ? length : 0] = '\0';
        const char *supplier = malloc_supplier(*program ? program : "the program");
        struct iovec parts[] = {{&process, sizeof process},
                                {program, strlen(program) + 1},
                                {(char *)supplier, strlen(supplier) + 1}};
        TEMP_FAILURE_RETRY(writev(log, parts, 3));
        close(log);
    }
    errno = saved_errno;
}
