/* Runs the plain Thumb instructions of a Cortex-M0+, with rp2040py's cycle counts, on rp2040py's own memory.
 * It stops before anything that involves a peripheral, an exception or sleep: rp2040py executes that instruction.
 * The exceptions are what MicroPython touches all the time: the divider, the spinlocks and the timer's count. */
#include <stdint.h>

typedef uint32_t u32;
typedef uint64_t u64;

enum { SP = 13, LR, PC, POLLED = 8 };
enum access { STR, STRH, STRB, LDRSB, LDR, LDRH, LDRB, LDRSH };
#define SIO 0xd0000000u
#define TIMER_RAW_HIGH 0x40054024u
#define TIMER_RAW_LOW 0x40054028u

/* fast_core.py mirrors this layout. */
typedef struct {
    u32 *r;
    uint8_t *ram, *flash, *rom;
    double timer_ns;
    int64_t budget, cycles, divider_cycles;
    u32 n, z, c, v, primask, interrupt_pending;
    u32 wanted, polled, polled_address[POLLED], polled_value[POLLED];
    u32 dividend, divisor, quotient, remainder, divider_status;
} Core;

static inline void *memory(Core *s, u32 address) {
    if (address - 0x20000000 < 0x42000) return s->ram + (address - 0x20000000);
    if (address - 0x10000000 < 0x200000) return s->flash + (address - 0x10000000);
    return address < 0x4000 ? s->rom + address : 0;
}

static inline u32 flags(Core *s, u32 result) {
    s->n = result >> 31;
    s->z = !result;
    return result;
}

static inline u32 add(Core *s, u32 a, u32 b, u32 carry) {
    u64 sum = (u64)a + b + carry;
    s->c = sum >> 32;
    s->v = ((a ^ (u32)sum) & (b ^ (u32)sum)) >> 31;
    return flags(s, sum);
}

/* `kind` 0 is left, 1 right and 2 arithmetic. */
static inline u32 shift(Core *s, u32 kind, u32 value, u32 by) {
    if (!by) return flags(s, value);
    if (by > 33) by = 33;
    if (kind == 0) {
        s->c = (u64)value << by >> 32 & 1;
        return flags(s, (u64)value << by);
    }
    int64_t wide = kind == 1 ? (int64_t)value : (int32_t)value;
    s->c = wide >> (by - 1) & 1;
    return flags(s, wide >> by);
}

static void divide(Core *s, int is_signed) {
    int64_t dividend = is_signed ? (int32_t)s->dividend : (int64_t)s->dividend;
    int64_t divisor = is_signed ? (int32_t)s->divisor : (int64_t)s->divisor;
    s->quotient = divisor ? dividend / divisor : dividend > 0 ? -1 : 1;
    s->remainder = divisor ? dividend % divisor : dividend;
    s->divider_status = 3;
    s->divider_cycles += 8;
}

/* From here on a function returns the cycles that its instruction took, or 0 to leave it to rp2040py. */

static int read_register(Core *s, u32 address, u32 *value) {
    u64 timer_us = (s->timer_ns + 8 * s->cycles) / 1000;
    switch (address) {
    case SIO: *value = 0; return 1;
    case SIO + 0x60: case SIO + 0x68: *value = s->dividend; return 1;
    case SIO + 0x64: case SIO + 0x6c: *value = s->divisor; return 1;
    case SIO + 0x70: *value = s->quotient; s->divider_status &= ~2u; return 1;
    case SIO + 0x74: *value = s->remainder; return 1;
    case SIO + 0x78: *value = s->divider_status; return 1;
    case TIMER_RAW_HIGH: *value = timer_us >> 32; return 4;
    case TIMER_RAW_LOW: *value = timer_us; return 4;
    }
    if (address - (SIO + 0x100) < 0x80) { /* With one core a spinlock is always free. */
        *value = 1u << (address >> 2 & 31);
        return 1;
    }
    for (u32 k = 0; k < s->polled; k++) {
        if (s->polled_address[k] == address) {
            *value = s->polled_value[k];
            return address >> 28 == 4 ? 4 : 2;
        }
    }
    s->wanted = address;
    return 0;
}

static int write_register(Core *s, u32 address, u32 value) {
    switch (address) {
    case SIO + 0x60: case SIO + 0x68: s->dividend = value; divide(s, address & 8); return 1;
    case SIO + 0x64: case SIO + 0x6c: s->divisor = value; divide(s, address & 8); return 1;
    case SIO + 0x70: s->quotient = value; s->divider_status = 3; return 1;
    case SIO + 0x74: s->remainder = value; s->divider_status = 3; return 1;
    }
    return address - (SIO + 0x100) < 0x80;
}

static inline int transfer(Core *s, enum access kind, u32 address, u32 *reg) {
    void *at = memory(s, address);
    if (!at) return kind == LDR ? read_register(s, address, reg) : kind == STR ? write_register(s, address, *reg) : 0;
    if (kind <= STRB && address < 0x20000000) return 0;
    switch (kind) {
    case STR: *(u32 *)at = *reg; break;
    case STRH: *(uint16_t *)at = *reg; break;
    case STRB: *(uint8_t *)at = *reg; break;
    case LDRSB: *reg = *(int8_t *)at; break;
    case LDR: *reg = *(u32 *)at; break;
    case LDRH: *reg = *(uint16_t *)at; break;
    case LDRB: *reg = *(uint8_t *)at; break;
    case LDRSH: *reg = *(int16_t *)at; break;
    }
    return 2;
}

static inline int transfer_many(Core *s, u32 *at, u32 list, int load) {
    int cycles = 1;
    for (; list; list &= list - 1, at++, cycles++) {
        u32 *reg = s->r + __builtin_ctz(list);
        if (load) *reg = *at;
        else *at = *reg;
    }
    return cycles;
}

static inline int arithmetic(Core *s, u32 operation, u32 *d, u32 m) {
    switch (operation) {
    case 0: *d = flags(s, *d & m); break;
    case 1: *d = flags(s, *d ^ m); break;
    case 2: case 3: case 4: *d = shift(s, operation - 2, *d, m & 255); break;
    case 5: *d = add(s, *d, m, s->c); break;
    case 6: *d = add(s, *d, ~m, s->c); break;
    case 7: return 0;
    case 8: flags(s, *d & m); break;
    case 9: *d = add(s, 0, ~m, 1); break;
    case 10: add(s, *d, ~m, 1); break;
    case 11: add(s, *d, m, 0); break;
    case 12: *d = flags(s, *d | m); break;
    case 13: *d = flags(s, *d * m); break;
    case 14: *d = flags(s, *d & ~m); break;
    case 15: *d = flags(s, ~m); break;
    }
    return 1;
}

static inline int high_registers(Core *s, u32 op, u32 *next) {
    u32 d = (op & 7) | (op >> 4 & 8), m = op >> 3 & 15, operation = op >> 8 & 3;
    u32 first = d == PC ? *next + 2 : s->r[d], value = m == PC ? *next + 2 : s->r[m];
    if (operation == 1) {
        add(s, first, ~value, 1);
        return 1;
    }
    if (operation == 0) value += first;
    if (operation != 3 && d != PC) {
        s->r[d] = d == SP ? value & ~3u : value;
        return 1;
    }
    if (value >> 28 == 15) return 0; /* a return from an exception */
    if (operation == 3 && op & 0x80) s->r[LR] = *next | 1;
    *next = value & ~1u;
    return 2;
}

static inline int miscellaneous(Core *s, u32 op, u32 *next) {
    u32 *r = s->r, *at, m = r[op >> 3 & 7], size = 4 * __builtin_popcount(op & 0x1ff);
    switch (op >> 8 & 15) {
    case 0: r[SP] += 4 * (op & 0x80 ? -(op & 0x7f) : op & 0x7f); return 1;
    case 2: r[op & 7] = op & 0x80 ? m & (op & 0x40 ? 0xff : 0xffff) : op & 0x40 ? (u32)(int8_t)m : (u32)(int16_t)m; return 1;
    case 4: case 5:
        if (!(at = memory(s, r[SP] - size))) return 0;
        r[SP] -= size;
        if (op & 0x100) at[size / 4 - 1] = r[LR];
        return transfer_many(s, at, op & 255, 0);
    case 12: case 13:
        if (!(at = memory(s, r[SP])) || (op & 0x100 && at[size / 4 - 1] >> 28 == 15)) return 0;
        r[SP] += size;
        if (op & 0x100) *next = at[size / 4 - 1] & ~1u;
        return transfer_many(s, at, op & 255, 1) + (op & 0x100 ? 2 : 0);
    case 6:
        if (!(op & 0x10) && s->interrupt_pending) return 0;
        s->primask = op >> 4 & 1;
        return 1;
    }
    return op == 0xbf00;
}

static inline int holds(Core *s, u32 condition) {
    u32 same = s->n == s->v;
    u32 truth[] = {s->z, s->c, s->n, s->v, s->c && !s->z, same, same && !s->z};
    return truth[condition >> 1] ^ (condition & 1);
}

/* BL, the barriers, and MRS and MSR of PRIMASK. */
static inline int wide(Core *s, u32 op, u32 second, u32 *next) {
    *next += 2;
    if ((second & 0xd000) == 0xd000) {
        u32 sign = op >> 10 & 1, i1 = (second >> 13 & 1) == sign, i2 = (second >> 11 & 1) == sign;
        s->r[LR] = *next | 1;
        *next += (sign ? 0xff000000 : 0) | i1 << 23 | i2 << 22 | (op & 0x3ff) << 12 | (second & 0x7ff) << 1;
    } else if (op == 0xf3ef && (second & 0xf0ff) == 0x8010) {
        s->r[second >> 8 & 15] = s->primask;
    } else if ((op & 0xfff0) == 0xf380 && second == 0x8810 && !s->interrupt_pending) {
        s->primask = s->r[op & 15] & 1;
    } else if (op != 0xf3bf) {
        return 0;
    }
    return 3;
}

static inline int execute(Core *s, const uint16_t *code, u32 *next) {
    u32 op = *code, *r = s->r, *d = r + (op & 7), m = r[op >> 3 & 7], *h = r + (op >> 8 & 7);
    u32 imm5 = op >> 6 & 31, imm8 = op & 255, load = op >> 11 & 1, x, *at;
    switch (op >> 11) {
    case 0: *d = shift(s, 0, m, imm5); return 1;
    case 1: case 2: *d = shift(s, op >> 11, m, imm5 ? imm5 : 32); return 1;
    case 3:
        x = op & 0x400 ? imm5 & 7 : r[imm5 & 7];
        *d = op & 0x200 ? add(s, m, ~x, 1) : add(s, m, x, 0);
        return 1;
    case 4: *h = flags(s, imm8); return 1;
    case 5: add(s, *h, ~imm8, 1); return 1;
    case 6: *h = add(s, *h, imm8, 0); return 1;
    case 7: *h = add(s, *h, ~imm8, 1); return 1;
    case 8: return op & 0x400 ? high_registers(s, op, next) : arithmetic(s, op >> 6 & 15, d, m);
    case 9: return transfer(s, LDR, ((*next + 2) & ~3u) + 4 * imm8, h);
    case 10: case 11: return transfer(s, op >> 9 & 7, m + r[imm5 & 7], d);
    case 12: case 13: return transfer(s, load ? LDR : STR, m + 4 * imm5, d);
    case 14: case 15: return transfer(s, load ? LDRB : STRB, m + imm5, d);
    case 16: case 17: return transfer(s, load ? LDRH : STRH, m + 2 * imm5, d);
    case 18: case 19: return transfer(s, load ? LDR : STR, r[SP] + 4 * imm8, h);
    case 20: *h = ((*next + 2) & ~3u) + 4 * imm8; return 1;
    case 21: *h = r[SP] + 4 * imm8; return 1;
    case 22: case 23: return miscellaneous(s, op, next);
    case 24: case 25:
        if (!(at = memory(s, *h))) return 0;
        x = transfer_many(s, at, imm8, load);
        if (!(load && imm8 >> (op >> 8 & 7) & 1)) *h += 4 * (x - 1);
        return x;
    case 26: case 27:
        if ((op >> 8 & 15) > 13) return 0;
        if (!holds(s, op >> 8 & 15)) return 1;
        *next += 2 + 2 * (int8_t)op;
        return 2;
    case 28: *next += 2 + ((int32_t)(op << 21) >> 20); return 2;
    case 30: return wide(s, op, code[1], next);
    }
    return 0;
}

/* Returns 0 once the budget of cycles is spent, or 1 before an instruction that is rp2040py's. */
int run(Core *s) {
    u32 pc = s->r[PC] & ~1u;
    s->cycles = s->divider_cycles = s->wanted = 0;
    while (s->cycles < s->budget) {
        u32 next = pc + 2;
        const uint16_t *code = memory(s, pc);
        int cycles = code ? execute(s, code, &next) : 0;
        if (!cycles) break;
        s->cycles += cycles;
        pc = next;
    }
    s->r[PC] = pc;
    return s->cycles < s->budget;
}
