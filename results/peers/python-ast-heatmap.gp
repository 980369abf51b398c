# To redraw, in this folder: gnuplot python-ast-heatmap.gp
# As PNG (or PDF): gnuplot -e "format='png'" python-ast-heatmap.gp
W = 900; H = 444
if (!exists('format')) { format = 'svg' }
set encoding utf8
if (format eq 'svg') {
    set terminal svg size W, H dynamic noenhanced font 'Arial,13' background '#ffffff'
    P = 1.0
}
if (format eq 'png') {
    set terminal pngcairo size 2*W, 2*H noenhanced font 'Arial,13' background '#ffffff' \
        fontscale 1.5 linewidth 2 dashlength 1.5
    P = 2.9
}
if (format eq 'pdf') {
    set terminal pdfcairo size W/144., H/144. noenhanced font 'Arial,13' \
        background '#ffffff' fontscale 0.375 linewidth 1 dashlength 1.5
    P = 0.72
}
set output 'python-ast-heatmap.' . format
data = 'python-ast-heatmap.dat'
X(pixels) = pixels / real(W)
Y(pixels) = 1 - pixels / real(H)
unset key
set style fill solid noborder
set errorbars 0.8
set xtics offset 0, 0.3
set border 1 back linecolor '#9aa3ad'
set grid back linetype 1 linecolor '#e6e9ed'
set tics nomirror scale 0 textcolor '#59636e'
set multiplot

set label "python-ast: allocations by size and time" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Darker is more. Each cell counts one band of sizes in one of 100 equal stretches of the trace." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(101); set rmargin at screen X(754)
set tmargin at screen Y(70); set bmargin at screen Y(390)
set xrange [0:100]; unset logscale x
set xtics ("0" 0, "20" 20, "40" 40, "60" 60, "80" 80, "100" 100)
set yrange [-0.5:19.5]; unset logscale y
set ytics ("1 B" 0.5, "4 B" 2.5, "16 B" 4.5, "64 B" 6.5, "256 B" 8.5, "1 KiB" 10.5, "4 KiB" 12.5, "16 KiB" 14.5, "64 KiB" 16.5, "256 KiB" 18.5)
set label "position in the trace (% of 12,633,495 events)" at screen X(428), Y(426) center front tc '#1f2328'
set label "block size" at screen X(22), Y(230) center front tc '#1f2328' rotate by 90
set label "allocations" at screen X(776), Y(78) left front tc '#1f2328'
set arrow from screen X(776), Y(180) to screen X(794), Y(180) nohead lw 12 dt solid lc '#edf8b1'
set label "1–9" at screen X(800), Y(180) left front tc '#1f2328'
set arrow from screen X(776), Y(160) to screen X(794), Y(160) nohead lw 12 dt solid lc '#b4e2b6'
set label "10–99" at screen X(800), Y(160) left front tc '#1f2328'
set arrow from screen X(776), Y(140) to screen X(794), Y(140) nohead lw 12 dt solid lc '#2498c1'
set label "100–999" at screen X(800), Y(140) left front tc '#1f2328'
set arrow from screen X(776), Y(120) to screen X(794), Y(120) nohead lw 12 dt solid lc '#2260a9'
set label "1,000+" at screen X(800), Y(120) left front tc '#1f2328'
set arrow from screen X(776), Y(100) to screen X(794), Y(100) nohead lw 12 dt solid lc '#081d58'
set label "10,000+" at screen X(800), Y(100) left front tc '#1f2328'
cells = format eq 'svg' ? 'using 1:3:($2-$1):(0) with vectors nohead lw 16' \
    : 'using 1:3:1:2:($3-0.5):($3+0.5) with boxxyerror'
plot data index 0 @cells lc '#edf8b1', \
     data index 1 @cells lc '#b4e2b6', \
     data index 2 @cells lc '#2498c1', \
     data index 3 @cells lc '#2260a9', \
     data index 4 @cells lc '#081d58'
unset label; unset arrow

unset multiplot
unset output
