// What Python sends: topic.py makes a Sweep and a Point, replay.py a Header, scenery.py a Scenery.

/**
 * @typedef {number[]} Index The place of each slider.
 *
 * @typedef {object} Axis A swept name.
 * @property {string} name
 * @property {string} label
 * @property {string} hint A line of help.
 * @property {string} word The label as prose has it, without its unit.
 * @property {string} unit As prose has it, with a space before it.
 * @property {string[]} texts
 * @property {number[]} places Where each value lies along a chart.
 * @property {boolean} named
 *
 * @typedef {object} Estimate
 * @property {?number} value
 * @property {?number} low
 * @property {?number} high
 * @property {string} words The value, with "at least" if it is a bound.
 * @property {string} interval In words; empty for a bound.
 * @property {string} basis How many runs it rests on, and how many did not finish, in words.
 * @property {number} unfinished Runs that did not finish.
 * @property {string} bound What they make of the value, such as "lower bound"; or empty.
 *
 * @typedef {{[Part in keyof Estimate]: Estimate[Part][]}} Estimates Over the grid, row by row.
 * @typedef {Estimates & {label: string, percent: boolean, drawn: boolean}} Quantity
 *
 * @typedef {object} Side One side of the regime map.
 * @property {number} axis
 * @property {string[]} texts
 * @property {number[]} index The slider's nearest place for each value; -1 for none.
 * @property {boolean[]} stored Whether the slider has that very value.
 *
 * @typedef {object} Regime
 * @property {string} label
 * @property {Side} across
 * @property {Side} up
 * @property {string[]} texts By cell, column by column.
 * @property {string[]} colors
 * @property {[string, string][]} key
 *
 * @typedef {object} Overlay Measured points or a predicted line, beside the main curve.
 * @property {string} label
 * @property {boolean} joined
 * @property {{place: number, value: number, low: ?number, high: ?number, index: (?number)[]}[]} points
 * Each shows while the sliders are at its `index`, in which null stands for any place.
 *
 * @typedef {object} Sweep
 * @property {string} study
 * @property {string} title
 * @property {string} label How the results differ from the full-size study.
 * @property {string} about
 * @property {string} source
 * @property {string} suggestion
 * @property {Overlay[]} overlays
 * @property {Axis[]} axes
 * @property {number} x
 * @property {Index} start
 * @property {{name: string, index: Index}[]} examples
 * @property {number} runs
 * @property {Quantity[]} quantities The main one first.
 * @property {?Regime} regime
 * @property {string[]} sentences
 *
 * @typedef {object} Point A setting, which may lie off the grid.
 * @property {Index} index The nearest stored setting.
 * @property {number} place
 * @property {string} name
 * @property {boolean} stored
 * @property {Estimate[]} estimates
 */

/**
 * @typedef {number[]} Ring x, y, x, y, ... in metres.
 * @typedef {number[]} Box Left, bottom, right, top.
 *
 * @typedef {object} Smoke Its bytes, by (time, row, column), index `levels` of extinction in 1/m.
 * @property {Box} bounds
 * @property {number} columns
 * @property {number} rows
 * @property {number} interval
 * @property {number} factor The optical depth through which a thing can still be seen.
 * @property {number[]} levels
 *
 * @typedef {{ratio: number, scale: number, power: number}} Threat The attacker's push over the
 * exit's pull is ratio * (scale / distance) ** power.
 *
 * @typedef {object} Scenery
 * @property {Ring[]} floor
 * @property {Ring[]} walls
 * @property {{line: number[], closes: ?number}[]} exits
 * @property {{rings: Ring[], factor: number}[]} zones
 * @property {?{reach: number, aim: string, inset: number, convex: boolean}} sight
 * @property {?Smoke} smoke
 * @property {?Threat} threat
 * @property {{leader: number, nodes: number[][]}[]} nodes Rows of x, y, time, is a turn.
 * @property {boolean} sharing Whether bodies can share cells.
 *
 * @typedef {object} Layer One way to colour people.
 * @property {string} name
 * @property {string[]} colors
 * @property {(?string)[]} states The name of each colour, if it has one.
 * @property {?string[]} scale Label, lowest and highest value, for a quantity.
 *
 * @typedef {object} Marker Something that moves and is not one of the people: the attacker, say.
 * @property {string} name
 * @property {string} color
 * @property {(?number)[][]} path x and y by frame.
 *
 * @typedef {object} Header
 * @property {number} frames
 * @property {number} interval
 * @property {number[]} origin
 * @property {number} step
 * @property {number[]} radius
 * @property {boolean} square
 * @property {number} angle By which squares are turned, in radians.
 * @property {(?number)[]} exitTime
 * @property {Layer[]} layers
 * @property {Marker[]} markers
 * @property {?string} markLabel
 * @property {string} markColor
 * @property {Box} window
 * @property {?Box} closeUp
 * @property {Scenery} scenery
 * @property {[string, number][]} arrays Name and size of the byte arrays that follow.
 * @property {number | string} serial The same for a run's opening and for the whole of it.
 * @property {boolean} whole
 * @property {Index} [index] The setting for which a kernel made it.
 */

export {};
