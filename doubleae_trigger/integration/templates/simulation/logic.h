// GHDL holds a std_logic_vector as a byte for each bit, highest bit first. Written by doubleae-trigger.
#pragma once

#include <cstdint>

using Logic = std::uint8_t;

inline bool bit_of(const Logic *vector, int bits, int index) { return vector[bits - 1 - index] == 3; }
inline void set_bit(Logic *vector, int bits, int index, bool value) { vector[bits - 1 - index] = value ? 3 : 2; }

// One rising edge. `flags` gets whether the outputs are unregistered, and result_out_ap_vld.
extern "C" void clock_core(int rst, const Logic *event_in, const Logic *registers_in, Logic *result_out, Logic *flags);
