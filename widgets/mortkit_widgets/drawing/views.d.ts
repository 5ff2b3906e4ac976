// The types of views.py, for the type checker.

type Values = (number | null)[];

export interface Series {
  name: string;
  x?: number[];
  y: Values;
  colour: number;
  lower?: Values;
  upper?: Values;
  dots?: boolean;
}

export interface Chart {
  type: string;
  title: string;
  wide?: boolean;
  series?: Series[];
  xLabel?: string;
  log?: boolean;
  whole?: boolean;
  range?: number[];
  labels?: string[];
  header?: string[];
  rows?: any[];
  ages?: number[];
  years?: number[];
  slices?: { age: number; year: number };
  exposure?: number[][];
  deaths?: number[][];
  shaded?: number[][];
  lives?: { birth: number; entry: number; exit: number; died: boolean }[];
  movable?: boolean;
  forecasts?: { title: string; measure: string; observed: Values; models: { name: string; colour: number; y: Values[]; scores: Values }[] };
}

export interface View {
  title: string;
  notes: string[];
  charts: Chart[];
  code?: string;
  details?: string[];
  models?: { name: string; text: string; chapter: string; path: string }[];
  control?: number;
}
